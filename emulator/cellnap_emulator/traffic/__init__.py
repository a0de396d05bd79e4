"""What users ask for, over time."""

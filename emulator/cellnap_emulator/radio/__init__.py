"""Where users are, what they hear, who serves them, and at what load."""

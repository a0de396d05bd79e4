"""`cellnap plan pattern`: the trainer and offline analyser of Virdis et al."""

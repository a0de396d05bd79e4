"""`cellnap plan sites`: Son, Oh and Krishnamachari's greedy deployment, on a user's cells."""

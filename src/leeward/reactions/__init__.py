"""Species, their rates, and their coupled equations."""

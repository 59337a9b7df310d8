"""What every method starts from, and what it hands back."""

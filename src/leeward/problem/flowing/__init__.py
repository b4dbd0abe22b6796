"""What computed flows mean for a species."""

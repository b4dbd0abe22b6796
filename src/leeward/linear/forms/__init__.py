"""What makes the assembly of a large matrix cheap."""

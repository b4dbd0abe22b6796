"""Fields on a plane, by way of images of their values."""

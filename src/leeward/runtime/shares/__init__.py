"""Arrays and files of which each rank has a share."""

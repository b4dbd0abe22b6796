"""Where regions meet, and spaces whose functions may jump there."""

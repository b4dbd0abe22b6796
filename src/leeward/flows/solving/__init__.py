"""The equations of any flow, and how they are solved: steady, and in time."""

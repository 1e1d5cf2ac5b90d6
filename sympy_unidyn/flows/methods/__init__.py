"""The ways to a closed form, one a file."""

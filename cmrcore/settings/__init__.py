"""The settings as the user states them, and their validation."""

"""From files as people save them to quarterly series."""

"""What all three packages share. It lives here because imports end at `channel`."""

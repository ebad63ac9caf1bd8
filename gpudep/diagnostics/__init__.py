"""What this machine has, whether it computes correctly, and how fast."""

"""Quality control's part in the loop."""

"""Parts of the paper that no command uses."""

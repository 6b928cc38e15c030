"""Quality control in a campaign: votes, gold items, and how many answers to plan for."""

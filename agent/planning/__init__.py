"""From a campaign file to a policy, with what it will cost and the odds that it holds."""

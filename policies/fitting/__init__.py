"""Learns a market from what happened in it. `policies.fitting.market.fit_market` is the way in."""

"""The Eisenberg-Noe clearing: of one scenario, of many, and along a path of shocks."""

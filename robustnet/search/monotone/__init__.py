"""The search that needs only a loss which never falls as a bank is hit harder."""

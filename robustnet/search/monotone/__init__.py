"""The search that needs only a loss which never falls as a bank is hit harder.

`boxes.py` is the branch and bound. Its bounds are in `planes.py`, `jumps.py` and `narrowing.py`.
`branching.py` only guides it.
"""

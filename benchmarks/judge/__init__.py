"""Random problems with independent truth, and the scoring of `simulate` on them.

Only `runs` imports the simulator, so no true value depends on it.
"""

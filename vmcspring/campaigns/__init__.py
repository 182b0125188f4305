"""Many runs that answer one question. `jobs.py` defines a campaign, and `engine.py` runs it."""

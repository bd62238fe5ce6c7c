"""The search over K: one ladder, and the fitters that it climbs with."""

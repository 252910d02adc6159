"""Tables that date deaths: known fates, nests, and recoveries of marked animals."""

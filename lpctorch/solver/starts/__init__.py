"""Every kind of start for a trial."""

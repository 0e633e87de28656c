"""Joining reduced and full models into one. It works on results, outside the driver."""

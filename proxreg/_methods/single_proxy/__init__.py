"""`single_proxy`: adjustment with a negative-control test, and corrections by one W."""

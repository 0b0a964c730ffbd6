"""Networks in, small frozen results out. Nothing here prints or touches the catalog."""

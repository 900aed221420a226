"""The compiled event loop, and the records that it works on."""

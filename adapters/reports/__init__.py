"""Every file and table that is written."""

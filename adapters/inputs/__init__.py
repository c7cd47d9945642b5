"""Every file that is read: the site file, series, cost tables and trigger levels."""

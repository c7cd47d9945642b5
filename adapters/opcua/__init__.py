"""The link to SCADA over OPC UA."""

"""What an operator sees and can ask for: commands, alarms, the journal and the status."""

"""The short command beside each field's own tool, on recorded and on simulated cases."""

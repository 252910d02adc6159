"""What every floor needs: arrays, messages, limits, tables and executors."""

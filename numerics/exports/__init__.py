"""Results as CSV, pandas tables and figures."""

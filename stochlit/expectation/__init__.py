"""Problems whose objective and constraints are expectations."""

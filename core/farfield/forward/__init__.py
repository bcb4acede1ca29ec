"""Head models, lead fields and source spaces."""

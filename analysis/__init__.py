"""Run table in; tables, figures, models and the report out."""

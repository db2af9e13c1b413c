"""What the Snakemake workflow does: its config, systems, jobs and run table."""

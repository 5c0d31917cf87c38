"""What users' programs call. `pipeline` exports these names, and loads each on first use."""

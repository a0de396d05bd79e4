"""Sleep sectors and whole stations, after Hossain, Munasinghe and Jamalipour."""

"""Read text and tables as people, spreadsheets and simulators save them."""

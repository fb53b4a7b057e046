"""Other frameworks' trained models, turned into ours. Nothing in their files is executed."""

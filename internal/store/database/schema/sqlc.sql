-- Only sqlc reads this. schema.go creates the schema unless an administrator has.
CREATE SCHEMA outhook;

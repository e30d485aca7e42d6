-- The group by whose rules the host's last verdict was reached.
ALTER TABLE hosts ADD COLUMN judged_in TEXT NOT NULL DEFAULT '';
UPDATE hosts SET judged_in = grp;

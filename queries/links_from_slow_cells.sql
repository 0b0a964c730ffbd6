-- The strongest links out of the cells that are slowest to reach a target.
-- It needs --run, and uses the latest `hitting` of that run.
-- $cells = 10: how many of the slowest cells
-- $count = 10: how many links
WITH slowest AS (
    SELECT cell, time_if_hit AS time
    FROM hitting_cells
    WHERE isfinite(time_if_hit) AND analysis_id = (
        SELECT arg_max(analysis_id, created_at) FROM analyses
        WHERE kind = 'hitting' AND run_id = (SELECT any_value(run_id) FROM nodes)
    )
    ORDER BY time DESC, cell
    LIMIT $cells
)
SELECT source, target, weight, count, time
FROM edges JOIN slowest ON source = cell
ORDER BY weight DESC, source, target
LIMIT $count;

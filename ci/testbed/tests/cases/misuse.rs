//! What `run_on` does about a caller's mistakes and settings.

use super::*;

#[test]
fn ranks_whose_model_or_message_types_differ_are_refused() {
    let said = Launch::Mpirun(2).run(TESTBED, "differing-types");
    let said = said.expect(0).stderr;
    let refusal = "ranks 0 and 1 were started with different options or models";
    for (case, ending) in [("same", "ran"), ("models", refusal), ("messages", refusal)] {
        let lines = said.matches(&format!("{case}: {ending}")).count();
        assert_eq!(lines, 2, "{case} in {said}");
    }
}

#[test]
fn mpi_errors_are_fatal_whatever_handler_the_caller_has() {
    let finished = Launch::Mpirun(2).run(TESTBED, "lenient-handler").expect(0);
    assert_eq!(finished.stdout.matches("all fatal").count(), 2);
}

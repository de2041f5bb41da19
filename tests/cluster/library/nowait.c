/* Commits that are not waited for. */
#include "cases.h"

/* A try would find the session's own last transaction in its way, if it came first. */
static void take_turns_with_itself(unknot_session *session)
{
    const char *keys[] = {"s1/n", "s2/n", "s3/n"};
    for (int i = 0; i < 300; i++) {
        for (int j = 0; j <= i % 2; j++)
            EXPECT_OK(session, lock(session, keys[(i / 4 + j) % 3], 0));
        EXPECT_OK(session, unknot_commit_nowait(session));
    }
}

CASE(later_requests_come_after_a_release_that_is_not_waited_for, plain)
{
    for (int routing = 0; routing < 2; routing++) {
        unknot_options *options = unknot_options_new();
        EXPECT(unknot_options_set_routing(options, routing) == UNKNOT_OK);
        unknot_session *session = connect_own(options);
        unknot_options_free(options);
        take_turns_with_itself(session);
        unknot_close(session);
        EXPECT(is_free("s1/n") && is_free("s2/n") && is_free("s3/n"));
    }
}

CASE(a_commit_that_is_not_waited_for_needs_no_answer, faulty)
{
    unknot_session *session = connect_session();
    HOLD(session, "x");
    cause("pause");
    EXPECT_OK(session, unknot_commit_nowait(session));
    EXPECT(unknot_lease_left_ms(session) == UNKNOT_FOREVER);
    cause("resume");
    HOLD(connect_session(), "x");
}

CASE(a_commit_that_is_not_waited_for_still_reports_a_loss, faulty)
{
    unknot_session *session = connect_session();
    HOLD(session, "x");
    cause("kill");
    AWAIT(unknot_check(session) == UNKNOT_LOST);
    EXPECT_STATUS(session, unknot_commit_nowait(session), UNKNOT_LOST, "operator");
    HOLD(session, "x");
}

#include "enquiry/notes.h"

#include "enquiry/cells.h"
#include "protocol/view.h"

#include <time.h>

/* As in the example alert. */
#define EXPIRY_WARNING_MS (INT64_C(14) * 24 * 3600 * 1000)

const Inspect__Status *status_of_asked(const Inspect__Answer *answer)
{
    static const Inspect__Status unknown = INSPECT__STATUS__INIT;
    for (size_t i = 0; i < answer->n_reports; i++) {
        if (answer->reports[i]->status && strcmp(answer->reports[i]->site, answer->site) == 0)
            return answer->reports[i]->status;
    }
    return &unknown;
}

const char *report_movement(const Inspect__Report *report, const Inspect__Status *asked)
{
    if (strcmp(report->state, member_state_name(MEMBER_JOINING)) == 0)
        return "is joining";
    if (strcmp(report->state, member_state_name(MEMBER_DRAINING)) == 0)
        return "is leaving";
    if (!report->status || !asked->coordinated || report_is_of_gone_site(report))
        return NULL;
    if (report->status->view != asked->view)
        return "is on another view";
    return report->status->recovering ? "is taking keys over" : NULL;
}

static bool is_linked(const Inspect__Status *status, const char *site)
{
    for (size_t i = 0; i < status->n_linked; i++) {
        if (strcmp(status->linked[i], site) == 0)
            return true;
    }
    return false;
}

/* NULL if the site gives no reason, as those of the first release do not. */
static const Inspect__MissingLink *find_missing(const Inspect__Status *status, const char *site)
{
    for (size_t i = 0; i < status->n_missing_links; i++) {
        if (strcmp(status->missing_links[i]->site, site) == 0)
            return status->missing_links[i];
    }
    return NULL;
}

/* A site of the first release does not say whether it is ready, so the rest is looked at too. */
bool report_is_ready(const Inspect__Answer *answer, const Inspect__Report *report,
                     struct error *why)
{
    const Inspect__Status *status = report->status, *asked = status_of_asked(answer);
    if (report_is_of_gone_site(report) && status != asked)
        return true;
    if (!status)
        return error_set(why, "it does not answer");
    const char *reasons[] = {status->unready, status->obstacle, status->coordinator_trouble};
    for (size_t i = 0; i < COUNT_OF(reasons); i++) {
        if (reasons[i][0])
            return error_set(why, "%s", reasons[i]);
    }
    for (size_t i = 0; i < answer->n_reports; i++) {
        const Inspect__Report *other = answer->reports[i];
        if (other != report && !report_is_of_gone_site(other) && !is_linked(status, other->site))
            return error_set(why, "it has no link to %s", other->site);
    }
    const char *move = status->recovering ? "is recovering" : report_movement(report, asked);
    return !move || error_set(why, "it %s", move);
}

/* A link to a silent site is left out unless it is refused: otherwise the silence says it all. */
static void add_links(struct text *notes, const Inspect__Answer *answer,
                      const Inspect__Report *report)
{
    for (size_t i = 0; i < answer->n_reports; i++) {
        const Inspect__Report *other = answer->reports[i];
        const Inspect__MissingLink *missing = find_missing(report->status, other->site);
        if (other != report && !is_linked(report->status, other->site) &&
            (other->status || (missing && missing->refused)))
            text_printf(notes, "%s has no link to %s%s%s.\n", report->site, other->site,
                        missing ? ": " : "", missing ? missing->why : "");
    }
}

static void add_troubles(struct text *notes, const char *site, const Inspect__Status *status)
{
    if (status->obstacle[0])
        text_printf(notes, "%s cannot grant: %s.\n", site, status->obstacle);
    else if (status->coordinator_trouble[0])
        text_printf(notes, "%s grants, but could not fail over: %s.\n", site,
                    status->coordinator_trouble);
    if (status->reload_trouble[0])
        text_printf(notes, "%s could not reload: %s.\n", site, status->reload_trouble);
    if (status->awaits_restart[0])
        text_printf(notes, "%s needs a restart for a change to: %s.\n", site,
                    status->awaits_restart);
}

static void add_expiry(struct text *notes, const Inspect__Report *report,
                       const Inspect__Certificate *certificate)
{
    int64_t left_ms = certificate->expires_ms - report->now_ms;
    time_t seconds = certificate->expires_ms / 1000;
    struct tm parts = {0};
    char date[40];
    gmtime_r(&seconds, &parts);
    strftime(date, sizeof date, "%Y-%m-%d %H:%M UTC", &parts);
    text_printf(notes, "The %s certificate of %s %s on %s", certificate->name, report->site,
                left_ms > 0 ? "expires" : "expired", date);
    if (left_ms > 0) {
        text_printf(notes, ", in ");
        text_add_span(notes, left_ms * MILLISECOND_US);
    }
    text_printf(notes, ".\n");
}

/* Tells of every certificate that is near its end, or else of the first to get there. */
static void add_expiries(struct text *notes, const Inspect__Answer *answer)
{
    const Inspect__Report *holder = NULL;
    const Inspect__Certificate *first = NULL;
    size_t size_before = notes->size;
    for (size_t i = 0; i < answer->n_reports; i++) {
        const Inspect__Report *report = answer->reports[i];
        for (size_t j = 0; report->status && j < report->status->n_certificates; j++) {
            const Inspect__Certificate *each = report->status->certificates[j];
            if (each->expires_ms - report->now_ms < EXPIRY_WARNING_MS)
                add_expiry(notes, report, each);
            if (!first || each->expires_ms < first->expires_ms) {
                first = each;
                holder = report;
            }
        }
    }
    if (first && notes->size == size_before)
        add_expiry(notes, holder, first);
}

void notes_write(const Inspect__Answer *answer, struct text *notes)
{
    const Inspect__Status *asked = status_of_asked(answer);
    if (asked->backstop[0])
        text_printf(notes, "The backstop has taken over from %s: %s looks for deadlocks.\n",
                    asked->strategy, asked->backstop);
    for (size_t i = 0; i < answer->n_reports; i++) {
        const Inspect__Report *report = answer->reports[i];
        const char *move = report_movement(report, asked);
        if (move)
            text_printf(notes, "Move under way: %s %s.\n", report->site, move);
        if (report->status && report->status->held_back > 0)
            text_printf(notes,
                        "Pacing: %s holds back %llu contending requests. See `unknot locks`.\n",
                        report->site, (unsigned long long)report->status->held_back);
        if (report->status) {
            add_troubles(notes, report->site, report->status);
            add_links(notes, answer, report);
        }
    }
    add_expiries(notes, answer);
}

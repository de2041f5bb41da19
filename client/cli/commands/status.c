#include "enquiry/cells.h"
#include "enquiry/enquiry.h"
#include "enquiry/notes.h"

#include <inttypes.h>

static const char *health(const Inspect__Report *report)
{
    if (!report->status)
        return report_is_of_gone_site(report) ? "-" : "no answer";
    if (report->status->recovering)
        return "recovering";
    if (report->status->obstacle[0])
        return "cannot grant";
    return report->status->unready[0] ? "not ready" : "ok";
}

static void add_row(struct grid *grid, const Inspect__Report *report, bool coordinated)
{
    grid_cell_escaped(grid, bytes_of(report->site));
    grid_cell_escaped(grid, bytes_of(report->address));
    if (coordinated)
        grid_cell_escaped(grid, bytes_of(report->state));
    grid_cell(grid, "%s", health(report));
    const Inspect__Status *status = report->status;
    if (status) {
        cell_span(grid, status->uptime_ms * MILLISECOND_US);
        const uint64_t counts[] = {status->sessions, status->held,    status->waiting,
                                   status->requests, status->commits, status->victims,
                                   status->messages};
        for (size_t i = 0; i < COUNT_OF(counts); i++)
            grid_cell(grid, "%" PRIu64, counts[i]);
        bool is_small = status->memory_bytes < 10 << 20;
        grid_cell(grid, "%" PRIu64 "%c", status->memory_bytes >> (is_small ? 10 : 20),
                  is_small ? 'K' : 'M');
    }
    grid_end_row(grid);
}

static void print_table(const Inspect__Answer *answer)
{
    const Inspect__Status *asked = status_of_asked(answer);
    struct text text = {0};
    text_add_span(&text, asked->lease_ms * MILLISECOND_US);
    printf("Cluster %s: strategy %s, lease %s, ", asked->cluster, asked->strategy,
           text_string(&text));
    if (asked->coordinated)
        printf("view %" PRIu64 " from etcd\n\n", asked->view);
    else
        printf("sites fixed by the cluster file\n\n");

#define FIGURES                                                                                    \
    "HEALTH|>UP|>SESSIONS|>HELD|>WAITING|>REQUESTS|>COMMITS|>DEADLOCKS|>MESSAGES|>MEMORY"
    struct grid grid = {0};
    grid_titles(&grid,
                asked->coordinated ? "SITE|ADDRESS|STATE|" FIGURES : "SITE|ADDRESS|" FIGURES);
    text_clear(&text);
    for (size_t i = 0; i < answer->n_reports; i++)
        add_row(&grid, answer->reports[i], asked->coordinated);
    notes_write(answer, &text);
    grid_print(&grid, stdout);
    if (text.size > 0)
        printf("\n%s", text_string(&text));
    grid_free(&grid);
    text_free(&text);
}

static json_t *json_of_site(const Inspect__Report *report)
{
    json_t *site = json_pack("{s:o, s:o, s:o, s:b, s:b}", "site", json_of_sentence(report->site),
                             "address", json_of_sentence(report->address), "state",
                             json_of_sentence(report->state), "answered", report->status != NULL,
                             "can_grant", report->status && !report->status->obstacle[0]);
    if (report->status)
        json_add_record(site, &report->status->base);
    else
        json_object_set_new(site, "silence", json_of_sentence(report->silence));
    return site;
}

static void print_document(const struct enquiry *enquiry, const Inspect__Answer *answer)
{
    const Inspect__Status *asked = status_of_asked(answer);
    json_t *sites = json_array(), *moving = json_array();
    for (size_t i = 0; i < answer->n_reports; i++) {
        json_array_append_new(sites, json_of_site(answer->reports[i]));
        if (report_movement(answer->reports[i], asked))
            json_array_append_new(moving, json_of_sentence(answer->reports[i]->site));
    }
    print_json(json_pack("{s:o, s:o, s:o, s:I, s:o, s:o, s:o}", "cluster",
                         json_of_sentence(asked->cluster), "asked", json_of_sentence(answer->site),
                         "strategy", json_of_sentence(asked->strategy), "view",
                         (json_int_t)asked->view, "moving", moving, "sites", sites, "unanswered",
                         enquiry_unanswered(enquiry)));
}

static void demand_readiness(struct enquiry *enquiry, const Inspect__Answer *answer)
{
    fflush(stdout);
    for (size_t i = 0; i < answer->n_reports; i++) {
        struct error why;
        if (!report_is_ready(answer, answer->reports[i], &why))
            enquiry->status = fail(enquiry->call, EX_UNAVAILABLE, "%s is not ready: %s",
                                   answer->reports[i]->site, why.text);
    }
}

static void show_status(struct enquiry *enquiry)
{
    Inspect__Query query = INSPECT__QUERY__INIT;
    query.topic = INSPECT__TOPIC__TOPIC_STATUS;
    const Inspect__Answer *answer = enquiry_ask(enquiry, &query);
    if (answer && flag_given(enquiry->call, "json"))
        print_document(enquiry, answer);
    else if (answer)
        print_table(answer);
    if (answer && flag_given(enquiry->call, "ready"))
        demand_readiness(enquiry, answer);
}

static int run_status(const struct call *call)
{
    return enquiry_run(call, show_status);
}

const struct command command_status = {
    .name = "status",
    .summary = "Show every site, its health and its counters",
    .details =
        "HELD and WAITING count the locks on a site's own keys. SESSIONS, REQUESTS, COMMITS\n"
        "and DEADLOCKS count the clients whose home it is. Counters start with the daemon.\n"
        "--json has more of them, and the messages by kind.",
    .reports = true,
    .flags =
        (const struct flag[]){
            {.name = "ready",
             .help = "Exit with 69 unless every site is ready, for a rollout to wait on"},
            ENQUIRY_TIMEOUT_FLAG,
            {0}},
    .run = run_status,
};

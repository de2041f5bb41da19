/*
 * As much of HTTP/1.1 as the gateway needs. It turns bytes into requests and answers into bytes,
 * and sees no socket.
 *
 * libevent's own server does not notice a caller that hangs up while it waits, and answers its own
 * refusals in HTML.
 */
#ifndef CLI_GATEWAY_HTTP_H
#define CLI_GATEWAY_HTTP_H

#include "base/error.h"
#include "base/text.h"
#include "wire/buffer.h"

enum {
    HTTP_HEAD_MAX = 16 * 1024, /* the request line and the headers */
    HTTP_BODY_MAX = 256 * 1024
};

enum http_code {
    HTTP_OK = 200,
    HTTP_BAD_REQUEST = 400,
    HTTP_FORBIDDEN = 403,
    HTTP_NOT_FOUND = 404,
    HTTP_BAD_METHOD = 405,
    HTTP_TOO_SLOW = 408,
    HTTP_CONFLICT = 409,
    HTTP_GONE = 410,
    HTTP_BODY_TOO_LARGE = 413,
    HTTP_BAD_TYPE = 415,
    HTTP_MISDIRECTED = 421,
    HTTP_TOO_MANY = 429,
    HTTP_HEAD_TOO_LARGE = 431,
    HTTP_UNAVAILABLE = 503
};

/* Why a request is not carried out. */
struct refusal {
    enum http_code code;
    struct error why;
};

/* Both return false. The second starts with the caller's own word, quoted and escaped. */
bool refuse(struct refusal *refusal, enum http_code code, const char *format, ...)
    PRINTF_LIKE(3, 4);
bool refuse_word(struct refusal *refusal, enum http_code code, struct bytes word,
                 const char *complaint);

/* What comes next in a request. */
enum http_part {
    PART_REQUEST_LINE,
    PART_HEADER,
    PART_BODY,
    PART_CHUNK_SIZE,
    PART_CHUNK,
    PART_CHUNK_END,
    PART_TRAILER,
    PART_NONE /* it is complete */
};

/* A zeroed one has read nothing. Strings that do not fit are cut short, and then match nothing. */
struct http_request {
    enum http_part next;
    size_t head_size;
    size_t awaited; /* bytes of the body, or of this chunk */

    char method[16];
    char target[128];
    char host[272]; /* empty if there is no such header */
    bool has_length, is_chunked, has_type, is_json;
    bool is_from_page;     /* it has a header that only a browser sends */
    bool expects_continue; /* the caller awaits HTTP_CONTINUE before it sends the body */
    bool is_last;          /* of its connection */
    struct text body;
};

#define HTTP_CONTINUE "HTTP/1.1 100 Continue\r\n\r\n"

/*
 * Consumes `input` up to the end of the request, or as far as it goes. After a refusal, nothing
 * tells where the next request begins.
 */
bool http_read(struct http_request *request, struct buffer *input, struct refusal *refusal);

/* Frees the body, and makes it ready for the next request. */
void http_reset(struct http_request *request);

/* Adds the answer to `request`, with a JSON body. */
void http_write(struct text *output, const struct http_request *request, enum http_code code,
                struct bytes body);

#endif

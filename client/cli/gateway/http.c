#include "gateway/http.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <strings.h>

#define WORD_SHOWN_MAX 80

bool refuse(struct refusal *refusal, enum http_code code, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(refusal->why.text, sizeof refusal->why.text, format, arguments);
    va_end(arguments);
    refusal->code = code;
    return false;
}

bool refuse_word(struct refusal *refusal, enum http_code code, struct bytes word,
                 const char *complaint)
{
    struct text quoted = {0};
    bool is_long = word.size > WORD_SHOWN_MAX;
    text_add_quoted(&quoted, (struct bytes){word.data, is_long ? WORD_SHOWN_MAX : word.size});
    refuse(refusal, code, "%s%s %s", text_string(&quoted), is_long ? "..." : "", complaint);
    text_free(&quoted);
    return false;
}

/* Returns what comes before the first `separator`, and leaves what comes after it. */
static struct bytes split_off(struct bytes *rest, char separator)
{
    const char *end = memchr(rest->data, separator, rest->size);
    struct bytes first = {rest->data, end ? (size_t)(end - rest->data) : rest->size};
    size_t taken = first.size + (end != NULL);
    *rest = (struct bytes){rest->data + taken, rest->size - taken};
    return first;
}

static struct bytes trimmed(struct bytes text)
{
    while (text.size > 0 && isblank((unsigned char)text.data[0]))
        text = (struct bytes){text.data + 1, text.size - 1};
    while (text.size > 0 && isblank((unsigned char)text.data[text.size - 1]))
        text.size--;
    return text;
}

static bool is(struct bytes text, const char *word)
{
    return text.size == strlen(word) && strncasecmp(text.data, word, text.size) == 0;
}

static void copy(char *string, size_t size, struct bytes text)
{
    size_t kept = text.size < size ? text.size : size - 1;
    memcpy(string, text.data, kept);
    string[kept] = '\0';
}

static bool read_size(struct http_request *request, struct bytes digits, unsigned base,
                      struct refusal *refusal)
{
    static const char all[] = "0123456789abcdef";
    size_t size = 0;
    for (size_t i = 0; i < digits.size || i == 0; i++) {
        const char *digit =
            digits.size ? memchr(all, tolower((unsigned char)digits.data[i]), base) : NULL;
        if (!digit)
            return refuse_word(refusal, HTTP_BAD_REQUEST, digits, "is not a length");
        size = size * base + (size_t)(digit - all);
        if (request->body.size + size > HTTP_BODY_MAX)
            return refuse(refusal, HTTP_BODY_TOO_LARGE,
                          "the body is too large: the limit is %d bytes", HTTP_BODY_MAX);
    }
    request->awaited = size;
    return true;
}

static bool read_request_line(struct http_request *request, struct bytes line,
                              struct refusal *refusal)
{
    if (line.size == 0)
        return true;
    struct bytes version = line;
    copy(request->method, sizeof request->method, split_off(&version, ' '));
    copy(request->target, sizeof request->target, split_off(&version, ' '));
    request->is_last = is(version, "HTTP/1.0");
    request->next = PART_HEADER;
    return request->is_last || is(version, "HTTP/1.1") ||
           refuse_word(refusal, HTTP_BAD_REQUEST, line, "is not a request line of HTTP/1.1");
}

/* With two of these, a proxy in between might see the request end elsewhere than we do. */
static bool read_framing(struct http_request *request, struct bytes name, struct bytes value,
                         struct refusal *refusal)
{
    if (request->has_length || request->is_chunked)
        return refuse(refusal, HTTP_BAD_REQUEST, "the body's length is given twice");
    request->has_length = is(name, "Content-Length");
    request->is_chunked = !request->has_length;
    if (request->has_length)
        return read_size(request, value, 10, refusal);
    return is(value, "chunked") ||
           refuse_word(refusal, HTTP_BAD_REQUEST, value, "is an unknown Transfer-Encoding");
}

static bool read_header(struct http_request *request, struct bytes line, struct refusal *refusal)
{
    struct bytes value = line, name = split_off(&value, ':');
    if (name.size == 0 || name.size == line.size || trimmed(name).size != name.size)
        return refuse_word(refusal, HTTP_BAD_REQUEST, line, "is not a header");
    value = trimmed(value);
    if (is(name, "Content-Length") || is(name, "Transfer-Encoding"))
        return read_framing(request, name, value, refusal);
    if (is(name, "Host")) {
        if (request->host[0])
            return refuse(refusal, HTTP_BAD_REQUEST, "the Host is given twice");
        copy(request->host, sizeof request->host, value);
    } else if (is(name, "Content-Type")) {
        request->has_type = true;
        request->is_json = is(trimmed(split_off(&value, ';')), "application/json");
    } else if (is(name, "Origin") || is(name, "Sec-Fetch-Site")) {
        request->is_from_page = true;
    } else if (is(name, "Expect")) {
        request->expects_continue = is(value, "100-continue");
    } else if (is(name, "Connection")) {
        while (value.size > 0)
            request->is_last |= is(trimmed(split_off(&value, ',')), "close");
    }
    return true;
}

static bool read_line(struct http_request *request, struct bytes line, struct refusal *refusal)
{
    if (memchr(line.data, '\0', line.size) || memchr(line.data, '\r', line.size))
        return refuse_word(refusal, HTTP_BAD_REQUEST, line, "has a control character");
    switch (request->next) {
    case PART_REQUEST_LINE:
        return read_request_line(request, line, refusal);
    case PART_HEADER:
        if (line.size > 0)
            return read_header(request, line, refusal);
        request->next = request->is_chunked ? PART_CHUNK_SIZE
                        : request->awaited  ? PART_BODY
                                            : PART_NONE;
        return true;
    case PART_CHUNK_SIZE:
        if (!read_size(request, trimmed(split_off(&line, ';')), 16, refusal))
            return false;
        request->next = request->awaited ? PART_CHUNK : PART_TRAILER;
        return true;
    case PART_CHUNK_END:
        request->next = PART_CHUNK_SIZE;
        return line.size == 0 ||
               refuse(refusal, HTTP_BAD_REQUEST, "a chunk is longer than it says");
    default:
        request->next = line.size > 0 ? PART_TRAILER : PART_NONE;
        return true;
    }
}

static size_t read_content(struct http_request *request, struct bytes input)
{
    size_t size = input.size < request->awaited ? input.size : request->awaited;
    text_add(&request->body, (struct bytes){input.data, size});
    request->awaited -= size;
    if (request->awaited == 0)
        request->next = request->is_chunked ? PART_CHUNK_END : PART_NONE;
    return size;
}

bool http_read(struct http_request *request, struct buffer *input, struct refusal *refusal)
{
    for (struct bytes unread; request->next != PART_NONE && (unread = buffer_bytes(input)).size;) {
        if (request->next == PART_BODY || request->next == PART_CHUNK) {
            buffer_consume(input, read_content(request, unread));
            continue;
        }
        size_t available = unread.size;
        struct bytes line = split_off(&unread, '\n');
        if (request->head_size + line.size >= HTTP_HEAD_MAX)
            return refuse(refusal, HTTP_HEAD_TOO_LARGE,
                          "the headers are too large: the limit is %d bytes", HTTP_HEAD_MAX);
        if (line.size == available)
            break;
        buffer_consume(input, line.size + 1);
        /* The body's limit bounds the number of chunks. */
        if (request->next != PART_CHUNK_SIZE && request->next != PART_CHUNK_END)
            request->head_size += line.size + 1;
        line.size -= line.size > 0 && line.data[line.size - 1] == '\r';
        if (!read_line(request, line, refusal))
            return false;
    }
    return !request->body.truncated || refuse(refusal, HTTP_UNAVAILABLE, "out of memory");
}

void http_reset(struct http_request *request)
{
    text_free(&request->body);
    *request = (struct http_request){0};
}

static const char *phrase_of(enum http_code code)
{
    static const struct {
        enum http_code code;
        const char *phrase;
    } phrases[] = {
        {HTTP_OK, "OK"},
        {HTTP_BAD_REQUEST, "Bad Request"},
        {HTTP_FORBIDDEN, "Forbidden"},
        {HTTP_NOT_FOUND, "Not Found"},
        {HTTP_BAD_METHOD, "Method Not Allowed"},
        {HTTP_TOO_SLOW, "Request Timeout"},
        {HTTP_CONFLICT, "Conflict"},
        {HTTP_GONE, "Gone"},
        {HTTP_BODY_TOO_LARGE, "Content Too Large"},
        {HTTP_BAD_TYPE, "Unsupported Media Type"},
        {HTTP_MISDIRECTED, "Misdirected Request"},
        {HTTP_TOO_MANY, "Too Many Requests"},
        {HTTP_HEAD_TOO_LARGE, "Request Header Fields Too Large"},
        {HTTP_UNAVAILABLE, "Service Unavailable"},
    };
    size_t i = 0;
    while (i + 1 < COUNT_OF(phrases) && phrases[i].code != code)
        i++;
    return phrases[i].phrase;
}

void http_write(struct text *output, const struct http_request *request, enum http_code code,
                struct bytes body)
{
    text_printf(output,
                "HTTP/1.1 %d %s\r\nContent-Type: application/json\r\nContent-Length: %zu\r\n"
                "Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n%s%s\r\n",
                (int)code, phrase_of(code), body.size,
                code == HTTP_BAD_METHOD ? "Allow: POST\r\n" : "",
                request->is_last ? "Connection: close\r\n" : "");
    if (strcmp(request->method, "HEAD") != 0)
        text_add(output, body);
}

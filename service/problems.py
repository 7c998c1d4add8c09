"""Every error is answered as RFC 9457 problem details that name the field and the cure."""

from http import HTTPStatus

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from control_loop.loop import LateBatchError
from motorway.yaml_file import describe_error
from service.schemas import Problem

MEDIA_TYPE = "application/problem+json"
MAX_ERRORS_SHOWN = 5


def documented(*statuses: int) -> dict[int | str, dict[str, object]]:
    """A route's errors, for the OpenAPI description."""
    content = {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}
    return {it: {"description": HTTPStatus(it).phrase, "content": content} for it in statuses}


def answer_errors_as_problems(app: FastAPI) -> None:
    @app.exception_handler(HTTPException)
    def refused(request: Request, error: HTTPException) -> JSONResponse:
        response = _problem(error.status_code, error.detail)
        response.headers.update(error.headers or {})
        return response

    @app.exception_handler(LateBatchError)
    def late(request: Request, error: LateBatchError) -> JSONResponse:
        return _problem(HTTPStatus.CONFLICT, str(error))

    @app.exception_handler(RequestValidationError)
    def invalid(request: Request, error: RequestValidationError) -> JSONResponse:
        problems = []
        for it in error.errors()[:MAX_ERRORS_SHOWN]:
            location, message = describe_error(it)
            if it["type"] == "json_invalid" or isinstance(it["input"], bytes):
                problems.append("body: send valid JSON, with Content-Type: application/json.")
            else:
                problems.append(f"{'.'.join(map(str, location[1:] or location))}: {message}")
        return _problem(HTTPStatus.UNPROCESSABLE_ENTITY, " ".join(problems))


def _problem(status: int, detail: str) -> JSONResponse:
    # Echoed input may hold half a surrogate pair, which has no UTF-8.
    detail = detail.encode(errors="replace").decode()
    problem = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)
    return JSONResponse(problem.model_dump(), status, media_type=MEDIA_TYPE)
